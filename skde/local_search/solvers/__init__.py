"""Methods that improve one point. A new one subclasses `base.Solver`, in a file of its own."""
