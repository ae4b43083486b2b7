// flags: -O2 -mcpu=cortex-a55
// Allocated storage: each slot is written as a float, and 8 iterations later reused for an int. No load in f.
#ifndef MAIN
void f(float *ahead, int *now, long n) {
  for (long i = 0; i < n; i++) { now[i] = 5; ahead[i] = 1; }
}
#else
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
void f(float *, int *, long);
int main(void) {
  void *p = malloc(4 * 208);
  f((float *)p + 8, p, 200);
  int fives = 0, v;
  for (int i = 0; i < 200; i++) memcpy(&v, (char *)p + 4 * i, 4), fives += v == 5;
  printf("%d (200 is right)\n", fives);
}
#endif
