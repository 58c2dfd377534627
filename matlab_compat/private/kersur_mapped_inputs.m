function [U, inputs, stretch] = kersur_mapped_inputs(node, X)
%KERSUR_MAPPED_INPUTS  The columns that the child of an input map sees.
%   Column k of U depends on the input INPUTS(k), with the derivative STRETCH(:, k).
if strcmp(node.type, 'input_encoding')
  [U, inputs, stretch] = encoded(node, X);
  return
end
U = X;
inputs = 1:size(X, 2);
stretch = ones(size(X));
for k = find(node.input_warps(:, 1)).'
  warp = node.input_warps(k, :);
  z = warp(3) * (U(:, k) - warp(2));
  at = max(z, warp(4));
  at(at <= 0) = NaN;
  U(:, k) = log(at) + (z - at) ./ at;
  stretch(:, k) = warp(3) ./ at;
end
end

function [U, inputs, stretch] = encoded(node, X)
U = zeros(size(X, 1), 0);
stretch = U;
inputs = [];
ends = cumsum(node.level_counts);
for j = 1:size(X, 2)
  x = X(:, j);
  period = node.input_periods(j);
  if node.level_counts(j) > 0
    codes = node.level_codes(ends(j) - node.level_counts(j) + 1:ends(j));
    columns = double(x == codes);
    unknown = find(~any(columns, 2) & ~isnan(x), 1);
    if ~isempty(unknown)
      error('kersur:level', 'Input %d has the unknown code %g. Known are %s.', ...
            j, x(unknown), mat2str(codes));
    end
    columns(isnan(x), :) = NaN;
    slopes = 0 * columns;
  elseif period > 0
    angle = 2 * pi * mod(x, period) / period;
    columns = [cos(angle), sin(angle)];
    slopes = 2 * pi / period * [-sin(angle), cos(angle)];
  else
    columns = x;
    slopes = ones(size(x));
  end
  U = [U, columns]; %#ok<AGROW>
  stretch = [stretch, slopes]; %#ok<AGROW>
  inputs = [inputs, repmat(j, 1, size(columns, 2))]; %#ok<AGROW>
end
end
