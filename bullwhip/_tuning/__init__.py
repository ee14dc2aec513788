"""The values of an ordering rule that best trade calm orders against calm stock."""
