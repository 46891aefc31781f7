"""The parts of the main window that are not views: menus, docks, files, messages and bars."""
