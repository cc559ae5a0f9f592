"""One set of charts, for the dashboard, the report and the paper's figures."""
