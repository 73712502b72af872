"""Each module or package here is found at start-up, and defines `feature`, a `firmeza.web.Feature`."""
