// A plane rotation of two vectors.
// fill: doubles doubles doubles

__attribute__((noinline))
void rotate_points(double *restrict x, double *restrict y, double c, double s, long n) {
    for (long i = 0; i < n; i++) {
        double t = c * x[i] + s * y[i];
        y[i] = c * y[i] - s * x[i];
        x[i] = t;
    }
}

long run(void *a, void *b, void *c, long n) {
    rotate_points(a, b, 0.8, 0.6, n);
    return 0;
}
