export function AnswerTab() {
  return null;
}
