function [V, D, maps] = kersur_warped_errors(model, X, noise)
%KERSUR_WARPED_ERRORS  The warped outputs V, and their deviations D. NOISE is a factor on the noise.
%   MAPS are the output maps that turn V into the outputs, in the order in which they act.
X = kersur_points(model, X);
if ~isfield(model, 'error_spreads')
  error('kersur:errors', 'This model does not know its errors. Use kersur.calibrate in Python.');
end
node = kersur_tree(model);
maps = {};
for type = {'output_bounds', 'output_warp'}
  if strcmp(node.type, type{1})
    maps = [{node}, maps]; %#ok<AGROW>
    node = node.children{1};
  end
end
V = kersur_node(node, X, false);
basis = [];
if strcmp(node.type, 'basis')
  basis = node.basis;
  node = node.children{1};
end
U = X;
for type = {'input_encoding', 'input_warp'}
  if strcmp(node.type, type{1})
    U = kersur_mapped_inputs(node, U);
    node = node.children{1};
  end
end
parts = cellfun(@(spread) deviations(spread, U, noise), model.error_spreads, 'UniformOutput', false);
D = cat(2, parts{:});
if strcmp(node.type, 'weighted_sum') && isequal(node.weights, ones(1, size(D, 2)))
  D(:, node.targets) = D;
end
if ~isempty(basis)
  D = hypot(sqrt(D .^ 2 * basis(1:end - 1, :) .^ 2), model.error_remainder);
end
D(isnan(V)) = NaN;
end

function D = deviations(spread, U, noise)
m = size(U, 1);
power2 = zeros(m, 1);
L = cholesky_factor(spread);
for first = 1:200:m
  rows = first:min(m, first + 199);
  power2(rows) = diag(kersur_kernel(spread.kernel, U(rows, :), U(rows, :), 1));
  if ~isempty(L)
    solved = L \ kersur_kernel(spread.kernel, spread.points, U(rows, :), 1);
    power2(rows) = power2(rows) - sum(solved .^ 2, 1).';
  end
end
if noise > 0 && isfield(spread, 'log_noise')
  noise = noise * exp(kersur_evaluate(spread.log_noise, U));
end
D = hypot(sqrt(max(power2, 0)) * spread.signal, hypot(spread.loss, noise * spread.noise));
end

function L = cholesky_factor(spread)
L = [];
if isempty(spread.points)
  return
end
A = kersur_kernel(spread.kernel, spread.points, spread.points, 1);
% Points that depend on each other need a little extra on the diagonal.
for extra = [0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10]
  [L, failed] = chol(A + diag(spread.ridge + extra * max(A(:))), 'lower');
  if ~failed
    return
  end
end
error('kersur:errors', 'The kernel of the error model is not positive definite.');
end
