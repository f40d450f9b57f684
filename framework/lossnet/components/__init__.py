"""The base class of each kind of component, and what each is handed."""
