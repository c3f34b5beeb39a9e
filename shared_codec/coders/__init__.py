"""The coders. Each turns integer codes into the payload of a layer, and back."""
