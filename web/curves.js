export function CurvesTab() {
  return null;
}
