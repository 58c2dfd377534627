function C = kersur_product(A, B)
% The product rule, for arrays whose first page holds values and the others their derivatives.
C = A .* B(:, :, 1);
C(:, :, 2:end) = C(:, :, 2:end) + A(:, :, 1) .* B(:, :, 2:end);
end
