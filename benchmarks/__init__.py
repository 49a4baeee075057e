"""Speed, memory and accuracy, measured against peers and known truths."""
