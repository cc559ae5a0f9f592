"""An auction by itself: terms, epochs, result and transcript. No network and no database."""
