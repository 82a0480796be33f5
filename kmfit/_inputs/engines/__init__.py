"""Tables that an engine holds, counted where they lie."""
