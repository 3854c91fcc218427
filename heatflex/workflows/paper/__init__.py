"""The paper's two numerical studies, and the closed-loop one that it could not run."""
