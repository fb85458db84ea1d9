import skal

project = "skal"
release = skal.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
default_role = "literal"
# scikit-learn adds these to every estimator, for a feature that has no use here.
autodoc_default_options = {
    "exclude-members": "set_fit_request, set_predict_request, set_score_request"
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_show_copyright = False
html_theme_options = {"description": "Expensive blackbox optimisation under constraints"}
sphinx_gallery_conf = {
    # Every examples/plot_*.py is run and shown.
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"(^|[/\\])(?!plot_)[^/\\]*$",
    "within_subsection_order": "ExampleTitleSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
}
