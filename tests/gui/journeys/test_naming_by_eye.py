"""Someone with no ground truth: from six band files to an exported map of five classes, counting actions."""

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QFileDialog
from scipy.ndimage import gaussian_filter

from classy_gui.extensions.labelling.export_dialog import ExportDialog
from classy_gui.extensions.labelling.sample_dialog import SampleDialog
from tests.gui.journeys.test_analyst import Analyst, mapped_names
from tests.made_scenes import write_raster

MAX_ACTIONS = 20
# Surface reflectance in the reflective bands of the Thematic Mapper.
BANDS = (1, 2, 3, 4, 5, 7)
SPECTRA = {
    "water": [0.04, 0.04, 0.02, 0.01, 0.01, 0.01],
    "forest": [0.03, 0.05, 0.03, 0.33, 0.14, 0.06],
    "grass": [0.05, 0.09, 0.08, 0.42, 0.27, 0.14],
    "bare soil": [0.12, 0.17, 0.23, 0.29, 0.40, 0.33],
    "town": [0.15, 0.16, 0.17, 0.20, 0.22, 0.21],
}
NAMES = np.array(list(SPECTRA))


def write_bands(folder):
    """Irregular patches, each cover both sunlit and shaded, so that there are more clusters than classes."""
    random = np.random.default_rng(3)
    covers = gaussian_filter(random.normal(size=(5, 48, 60)), (0, 6, 6)).argmax(axis=0)
    light = np.where(random.random(covers.shape) < 0.4, 0.8, 1.0)[..., None]
    values = np.array(list(SPECTRA.values()))[covers] * light + random.normal(0, 0.004, (*covers.shape, 6))
    paths = [folder / f"LT05_L2SP_190028_19880814_20200917_02_T1_SR_B{band}.TIF" for band in BANDS]
    for path, band in zip(paths, np.moveaxis((values + 0.2) / 2.75e-5, 2, 0), strict=True):
        write_raster(path, band[None].astype(np.uint16))
    return paths, NAMES[covers]


@pytest.mark.usefixtures("short_pauses")
def test_six_band_files_become_a_map_of_five_classes(make_window, qtbot, settle, monkeypatch, tmp_path):
    paths, covers = write_bands(tmp_path)
    window, actions = make_window(), []
    analyst = Analyst(window, qtbot, settle, monkeypatch)

    def click(text, within=None, settling=True):
        actions.append(f"click {text}")
        analyst.click(text, within, settling)

    def press(key):
        actions.append(f"press {key}")
        qtbot.keyClick(QApplication.focusWidget(), key)
        settle()

    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: (list(map(str, paths)), ""))
    click("Open", window.toolbar, settling=False)
    actions += ["click the first file", "Shift-click the last", "click Open in the file dialog"]
    qtbot.waitUntil(lambda: window.state.runs.current is not None and window.state.runs.current.at_end)
    settle()
    click("Label")

    panel, made = window.panel("naming"), []
    while (row := panel.current) is not None:
        assert len(actions) < MAX_ACTIONS, actions
        # She recognises the cover from the first image chip.
        name = str(covers[panel.table.examples_of(row)[0].position])
        if name in made:
            press(str(made.index(name) + 1))
        else:
            made.append(name)
            qtbot.keyClicks(QApplication.focusWidget(), "" if name == row.suggestion else name)
            press(Qt.Key.Key_Return)
    assert panel.progress.text() == "100% of the scene is named"

    click("Export the map", panel)
    dialog = analyst.dialog(ExportDialog)
    folder = dialog.folder
    click("Export", dialog)
    assert len(actions) <= MAX_ACTIONS, actions
    assert sorted(made) == sorted(SPECTRA) and folder.parent == tmp_path
    assert (mapped_names(folder) == covers).mean() > 0.97

    # The next step is on offer, with the number of points that it takes.
    click("Random sample", panel)
    assert 200 < analyst.dialog(SampleDialog).points.value() < 500
