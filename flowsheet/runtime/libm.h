/* The functions of the C library that the runtime calls. */
#pragma once

double exp(double), log(double), pow(double, double), expm1(double), log1p(double), erf(double);
double sin(double), cos(double), tan(double), asin(double), acos(double), atan(double), atan2(double, double);
double sinh(double), cosh(double), tanh(double), asinh(double), acosh(double), atanh(double);
double fmod(double, double), remainder(double, double);
