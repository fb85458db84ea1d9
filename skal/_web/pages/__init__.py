"""The pages, a module for each. Within a study they have `g.study`, and its runs in `g.view`."""
