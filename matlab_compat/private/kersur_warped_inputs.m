function [U, inputs, stretch] = kersur_warped_inputs(model, X)
%KERSUR_WARPED_INPUTS  The columns that the expansions of a surrogate see.
%   Column k of U depends on the input INPUTS(k), with the derivative STRETCH(:, k).
U = X;
inputs = 1:size(X, 2);
stretch = ones(size(X));
if isfield(model, 'level_counts')
  [U, inputs, stretch] = encoded(model, X);
end
for k = find(model.input_warps(:, 1)).'
  warp = model.input_warps(k, :);
  z = warp(3) * (U(:, k) - warp(2));
  at = max(z, warp(4));
  at(at <= 0) = NaN;
  U(:, k) = log(at) + (z - at) ./ at;
  stretch(:, k) = stretch(:, k) * warp(3) ./ at;
end
end

function [U, inputs, stretch] = encoded(model, X)
U = zeros(size(X, 1), 0);
stretch = U;
inputs = [];
ends = cumsum(model.level_counts);
for j = 1:size(X, 2)
  x = X(:, j);
  period = model.input_periods(j);
  if model.level_counts(j) > 0
    codes = model.level_codes(ends(j) - model.level_counts(j) + 1:ends(j));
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
