"""``skal serve``: a web page on a folder's study and campaign files. It stores nothing else."""
