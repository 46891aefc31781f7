"""The code pages that the window offers for tables and files of labels."""

_SCRIPTS = {
    "utf-8": "Unicode",
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1257": "Baltic",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp1258": "Vietnamese",
    "cp874": "Thai",
    "cp932": "Japanese",
    "cp949": "Korean",
    "gbk": "Simplified Chinese",
    "gb18030": "Simplified Chinese",
    "cp950": "Traditional Chinese",
    "big5": "Traditional Chinese",
    "cp850": "DOS Western European",
    "cp852": "DOS Central European",
    "cp866": "DOS Cyrillic",
}
CODE_PAGES = {name: f"{script} ({name})" for name, script in _SCRIPTS.items()}
"""Titles by Python's name of the encoding."""
