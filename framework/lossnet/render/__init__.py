"""Tables, figures, web pages and exports. It knows no particular result."""
