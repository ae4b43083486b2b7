// An activation function with a division.
// fill: floats floats floats

__attribute__((noinline))
void softsign(float *restrict y, const float *restrict x, long n) {
    for (long i = 0; i < n; i++) y[i] = x[i] / (1 + __builtin_fabsf(x[i]));
}

long run(void *a, void *b, void *c, long n) {
    softsign(a, b, n);
    return 0;
}
