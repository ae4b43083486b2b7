// The place of the largest element.
// fill: floats floats floats

__attribute__((noinline))
long largest_at(const float *restrict x, long n) {
    float best = -2;
    long at = -1;
    for (long i = 0; i < n; i++)
        if (x[i] > best) best = x[i], at = i;
    return at;
}

long run(void *a, void *b, void *c, long n) {
    return largest_at(a, n);
}
