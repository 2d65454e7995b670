"""`python -m gadgets` is `mrsi-recon`."""

from gadgets.cli import main

if __name__ == "__main__":
    main()
