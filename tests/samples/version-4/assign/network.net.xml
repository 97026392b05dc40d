<?xml version="1.0" encoding="UTF-8"?>
<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50">
    <location netOffset="200.00,160.00" convBoundary="0.00,0.00,800.00,660.00" origBoundary="-200.00,-160.00,600.00,500.00" projParameter="!"/>
    <edge id=":a_0" function="internal"><lane id=":a_0_0" index="0" speed="7.61" length="4.02" shape="201.38,155.20 202.56,155.17 203.37,155.01 204.11,154.63 205.05,153.91"/></edge>
    <edge id=":a_1" function="internal"><lane id=":a_1_0" index="0" speed="8.67" length="2.60" shape="201.38,158.40 202.06,158.56 202.43,158.94 202.77,159.43 203.38,159.90"/></edge>
    <edge id=":b_0" function="internal"><lane id=":b_0_0" index="0" speed="9.49" length="6.43" shape="597.08,155.61 598.53,156.87 599.59,157.73 600.79,158.24 602.62,158.40"/></edge>
    <edge id=":b_1" function="internal"><lane id=":b_1_0" index="0" speed="13.25" length="6.29" shape="596.62,159.90 598.29,159.08 599.50,158.63 600.77,158.44 602.62,158.40"/></edge>
    <edge id=":m_0" function="internal"><lane id=":m_0_0" index="0" speed="3.93" length="2.18" shape="399.00,-1.25 399.50,-1.55 400.00,-1.65 400.50,-1.55 401.00,-1.25"/></edge>
    <edge id=":n_0" function="internal"><lane id=":n_0_0" index="0" speed="4.08" length="1.49" shape="399.28,257.85 399.64,257.99 400.00,258.03 400.36,257.99 400.72,257.85"/></edge>
    <edge id="down" from="a" to="m" priority="-1"><lane id="down_0" index="0" speed="14.00" length="248.38" shape="205.05,153.91 399.00,-1.25"/></edge>
    <edge id="down2" from="m" to="b" priority="-1"><lane id="down2_0" index="0" speed="14.00" length="251.10" shape="401.00,-1.25 597.08,155.61"/></edge>
    <edge id="in" from="s" to="a" priority="-1"><lane id="in_0" index="0" speed="14.00" length="201.38" shape="0.00,155.20 201.38,155.20"/><lane id="in_1" index="1" speed="14.00" length="201.38" shape="0.00,158.40 201.38,158.40"/></edge>
    <edge id="island" from="far" to="off" priority="-1"><lane id="island_0" index="0" speed="14.00" length="200.00" shape="200.00,658.40 400.00,658.40"/></edge>
    <edge id="out" from="b" to="t" priority="-1"><lane id="out_0" index="0" speed="14.00" length="197.38" shape="602.62,158.40 800.00,158.40"/></edge>
    <edge id="up" from="a" to="n" priority="-1"><lane id="up_0" index="0" speed="14.00" length="219.03" shape="203.38,159.90 399.28,257.85"/></edge>
    <edge id="up2" from="n" to="b" priority="-1"><lane id="up2_0" index="0" speed="14.00" length="219.03" shape="400.72,257.85 596.62,159.90"/></edge>
    <junction id="a" type="priority" x="200.00" y="160.00" incLanes="in_0 in_1" intLanes=":a_0_0 :a_1_0" shape="202.66,161.33 204.09,158.47 203.71,157.80 203.91,157.31 204.37,156.70 205.08,155.99 206.05,155.16 204.05,152.66 203.18,153.30 202.83,153.46 202.45,153.55 201.99,153.59 201.38,153.60 201.38,160.00 201.94,160.25 202.06,160.51 202.17,160.80 202.34,161.09"><request index="0" response="00" foes="00" cont="0"/><request index="1" response="00" foes="00" cont="0"/></junction>
    <junction id="b" type="zipper" x="600.00" y="160.00" incLanes="down2_0 up2_0" intLanes=":b_0_0 :b_1_0" shape="602.62,160.00 602.62,156.80 600.74,156.53 600.14,156.19 599.58,155.71 598.93,155.10 598.08,154.36 596.08,156.86 596.58,157.46 596.62,157.73 596.52,157.99 596.28,158.24 595.91,158.47 597.34,161.33 599.19,160.44 599.87,160.21 600.58,160.07 601.45,160.01"><request index="0" response="10" foes="10" cont="0"/><request index="1" response="01" foes="01" cont="0"/></junction>
    <junction id="far" type="dead_end" x="200.00" y="660.00" incLanes="" intLanes="" shape="200.00,660.00 200.00,656.80"/>
    <junction id="m" type="priority" x="400.00" y="0.00" incLanes="down_0" intLanes=":m_0_0" shape="400.00,0.00 402.00,-2.50 400.67,-3.21 400.00,-3.30 399.33,-3.21 398.67,-2.94 398.00,-2.50"><request index="0" response="0" foes="0" cont="0"/></junction>
    <junction id="n" type="priority" x="400.00" y="260.00" incLanes="up_0" intLanes=":n_0_0" shape="401.43,259.28 400.00,256.42 398.57,259.28 399.52,259.60 400.00,259.64 400.48,259.60 400.95,259.48"><request index="0" response="0" foes="0" cont="0"/></junction>
    <junction id="off" type="dead_end" x="400.00" y="660.00" incLanes="island_0" intLanes="" shape="400.00,656.80 400.00,660.00"/>
    <junction id="s" type="dead_end" x="0.00" y="160.00" incLanes="" intLanes="" shape="0.00,160.00 0.00,153.60"/>
    <junction id="t" type="dead_end" x="800.00" y="160.00" incLanes="out_0" intLanes="" shape="800.00,156.80 800.00,160.00"/>
    <connection from="down" to="down2" fromLane="0" toLane="0" via=":m_0_0" dir="l" state="M"/>
    <connection from="down2" to="out" fromLane="0" toLane="0" via=":b_0_0" dir="s" state="Z"/>
    <connection from="in" to="down" fromLane="0" toLane="0" via=":a_0_0" dir="R" state="M"/>
    <connection from="in" to="up" fromLane="1" toLane="0" via=":a_1_0" dir="s" state="M"/>
    <connection from="up" to="up2" fromLane="0" toLane="0" via=":n_0_0" dir="r" state="M"/>
    <connection from="up2" to="out" fromLane="0" toLane="0" via=":b_1_0" dir="s" state="Z"/>
    <connection from=":a_0" to="down" fromLane="0" toLane="0" dir="R" state="M"/>
    <connection from=":a_1" to="up" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":b_0" to="out" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":b_1" to="out" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":m_0" to="down2" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":n_0" to="up2" fromLane="0" toLane="0" dir="r" state="M"/>
</net>
