"""From contact diaries to a posterior of contact matrices."""
