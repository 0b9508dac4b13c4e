"""The discretisation of flow and transport along a resolved pipe."""
