"""How it is estimated. An estimator knows nothing of files, workers or the console."""
