"""Controller applications for os-ken. Run one with `osken-manager knit.apps.NAME`."""
