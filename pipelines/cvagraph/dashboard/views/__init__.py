"""One class per page. Each has a template of the same name, whose macros are the page and its parts."""
