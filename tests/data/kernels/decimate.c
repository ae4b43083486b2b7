// A filter of three taps that keeps every second sample.
// fill: floats floats floats

__attribute__((noinline))
void decimate(float *restrict y, const float *restrict x, long n) {
    for (long i = 0; i < n; i++) y[i] = 0.25f * x[2 * i] + 0.5f * x[2 * i + 1] + 0.25f * x[2 * i + 2];
}

long run(void *a, void *b, void *c, long n) {
    decimate(a, b, n);
    return 0;
}
