"""Sources turn readings and time into what is known of one variable. Unknown is never zero."""
