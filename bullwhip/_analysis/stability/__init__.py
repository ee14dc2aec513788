"""The user's questions: verdicts, responses, stable ranges and designs."""
