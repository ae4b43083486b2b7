// Prefix sums of squares.
// fill: floats floats floats

__attribute__((noinline))
void running_sum(float *restrict y, const float *restrict x, long n) {
    float sum = 0;
    for (long i = 0; i < n; i++) y[i] = sum += x[i] * x[i];
}

long run(void *a, void *b, void *c, long n) {
    running_sum(a, b, n);
    return 0;
}
