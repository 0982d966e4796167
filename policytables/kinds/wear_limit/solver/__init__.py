"""The best limit: by the paper's search in `limits`, or where its conditions fail, by `average_reward`."""
