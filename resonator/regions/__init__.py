"""Parts of the complex energy plane: windows, contours, and what a search covers."""
