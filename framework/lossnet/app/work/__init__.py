"""What the page asks of lossnet. It runs in worker processes, and knows nothing of Shiny."""
