"""The second stage of a two-stage linear program: its arrays, and how they are solved."""
