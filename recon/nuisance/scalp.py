def find_scalp(image, head, water, axis):
    return head, head & False
