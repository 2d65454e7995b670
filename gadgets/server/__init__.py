"""The MRD streaming server.

`service` listens. A `session` talks to one `peer`: its `intake` writes the messages to the `spool`, and the whole scan
goes to the `pool`. There `worker` processes do the `job`: reconstruct, draw the `images` that go back, and save.
Only workers import NumPy.
"""
