"""What the sections share: disks, memory limits, replays, and the page itself."""
