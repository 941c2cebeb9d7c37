"""What judges each step, and may stop a run or warn of its result."""
