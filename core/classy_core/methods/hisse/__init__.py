"""HISSE (Peters and Kampe): a normal mixture fitted on patches, for estimates of area."""
