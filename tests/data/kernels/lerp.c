// Linear interpolation between two signals.
// fill: floats floats floats

__attribute__((noinline))
void lerp(float *restrict y, const float *restrict p, const float *restrict q, float t, long n) {
    for (long i = 0; i < n; i++) y[i] = p[i] + t * (q[i] - p[i]);
}

long run(void *a, void *b, void *c, long n) {
    lerp(a, b, c, 0.3f, n);
    return 0;
}
