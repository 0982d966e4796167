"""What wear-limit and standby share: levels of wear, the matrix of their chances, its fit and its replay."""
