"""Orders, and the loop that turns them into setpoints. See docs/dispatch.md."""
