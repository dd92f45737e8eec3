/* One step of a PI controller in single precision, with a saturated output. */
#include <assert.h>

#define GAIN 1.8f
#define INTEGRAL_GAIN 0.35f
#define PERIOD 0.01f
#define LIMIT 12.0f

float control(float setpoint, float measured, float integral) {
    assert(0 <= setpoint && setpoint <= 10 && 0 <= measured && measured <= 10);
    assert(-5 <= integral && integral <= 5);
    float error = setpoint - measured;
    float drive = GAIN * error + INTEGRAL_GAIN * (integral + PERIOD * error);
    if (drive > LIMIT)
        return LIMIT;
    return drive < -LIMIT ? -LIMIT : drive;
}
