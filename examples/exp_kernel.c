/* The core of an expf: a polynomial for exp(r) on the reduced range, by Horner's rule.
   The bound is on roundoff alone, not on how well the polynomial fits exp. */
#include <assert.h>

#define DEGREE 5

static const float TAYLOR[DEGREE + 1] = {1.0f, 1.0f, 0.5f, 0.16666667f, 0.041666668f, 0.008333334f};

float exp_kernel(float r) {
    assert(-0.35 <= r && r <= 0.35);
    float sum = TAYLOR[DEGREE];
    for (int k = DEGREE - 1; k >= 0; k--)
        sum = sum * r + TAYLOR[k];
    return sum;
}
