"""Where the faces, their elements and the horns stand."""
