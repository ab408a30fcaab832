// Angles on a straight axis. The axis is centred on the forecast, so the wrap lies far from it.

/** `values` are the forecast's, and `readings` show the range that the sensor reports. */
export function angleAxis(values, readings, unit) {
  const known = [...values, ...readings].filter((value) => value != null);
  const isSmall = known.every((value) => Math.abs(value) < 7);
  const inRadians = /rad/i.test(unit) || (isSmall && !/°|deg/i.test(unit));
  const turn = inRadians ? 2 * Math.PI : 360;
  const total = (part) => values.reduce((sum, v) => sum + part((2 * Math.PI * v) / turn), 0);
  const centre = (Math.atan2(total(Math.sin), total(Math.cos)) * turn) / (2 * Math.PI);
  const least = known.some((value) => value < 0) ? -turn / 2 : 0;
  const shift = (value) => turn * Math.round((centre - value) / turn);
  return {
    centre,
    shift,
    place: (value) => (value == null ? null : value + shift(value)),
    reading: (place) => place - turn * Math.floor((place - least) / turn),
  };
}
