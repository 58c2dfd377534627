function [Y, state] = kersur_simulate(model, U, state)
%KERSUR_SIMULATE  Run a dynamic model that kersur.save wrote. It needs no toolbox.
%   Y = KERSUR_SIMULATE(MODEL, U) takes a row of inputs for each time step, and gives a row of
%   outputs for each. Any constant parameters are the last columns of U. It starts from the steady
%   state for the first row. For a model without inputs, U is zeros(steps, 0).
%   [Y, STATE] = KERSUR_SIMULATE(MODEL, U, STATE) starts from that state, and gives the last one.
%
%   Example:
%     saved = load('tank.mat');
%     Y = kersur_simulate(saved.model, ones(100, 1));
%
%   See also KERSUR_EVALUATE.

if ~isstruct(model) || ~isfield(model, 'type') || ~strcmp(model.type, 'dynamic')
  error('kersur:model', 'MODEL must be the struct "model" from the file of a dynamic model.');
end
n = size(model.examples, 2);
d = size(model.step.input_box, 2) - n;
if d == 1 && isvector(U)
  U = U(:);
end
if ~isnumeric(U) || ~isreal(U) || ~ismatrix(U) || size(U, 2) ~= d || ~all(isfinite(U(:)))
  error('kersur:shape', 'U must be finite, with a row of %d numbers for each step.', d);
end
U = double(U);
if nargin < 3
  state = steady_state(model, [U(1:min(1, end), :); zeros(size(U, 1) == 0, d)]);
elseif numel(state) ~= n
  error('kersur:shape', 'STATE must have %d entries.', n);
end
state = reshape(state, 1, n);
Y = zeros(size(U, 1), numel(model.errors));
for t = 1:size(U, 1)
  next = kersur_evaluate(model.step, [state, U(t, :)]);
  state = next(1:n);
  Y(t, :) = next(n + 1:end);
end
end

function best = steady_state(model, u)
% Levenberg-Marquardt near the trained range, from the example that drifts least.
[count, n] = size(model.examples);
box = model.step.input_box(:, 1:n);
box = box + [-1; 1] * (0.2 * diff(box) + 1e-9 * abs(box(2, :)));
next = kersur_evaluate(model.step, [model.examples, repmat(u, count, 1)]);
[least, row] = min(sum((next(:, 1:n) - model.examples) .^ 2, 2));
best = model.examples(row, :);
damping = 1e-3;
for trial = 1:60
  [next, J] = kersur_evaluate(model.step, [best, u]);
  A = reshape(J(1, 1:n, 1:n), n, n) - eye(n);
  x = best - ((next(1:n) - best) * A) / (A.' * A + damping * eye(n));
  x = min(max(x, box(1, :)), box(2, :));
  next = kersur_evaluate(model.step, [x, u]);
  drift = sum((next(1:n) - x) .^ 2);
  if drift < least
    [best, least, damping] = deal(x, drift, max(damping / 10, 1e-12));
  else
    damping = 10 * damping;
  end
  if damping >= 1e6
    break
  end
end
end
