"""What the methods of Lan and Zhang share. docs/paper.md ties each part to the paper."""
