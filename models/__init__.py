"""The bundled models and their example evidence."""
