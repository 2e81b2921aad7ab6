def correlation(t):
    from gpu_barrier.cases.values import number

    return number(t)
